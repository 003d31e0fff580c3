#include "proxy/front/front.h"

#include "proxy/front/client.h"

void front_init(front_t *front)
{
    front->loop = front->worker->loop;
    list_init(&front->acceptors);
    list_init(&front->clients);
    list_init(&front->spare_exchanges);
}

void front_drain(front_t *front)
{
    listeners_close(front);
    (front->worker->state == WORKER_STOPPING ? clients_close : clients_drain)(front);
}

bool front_has_clients(const front_t *front)
{
    return !list_is_empty(&front->clients);
}

void front_free(front_t *front)
{
    client_exchanges_free_spares(front);
}
