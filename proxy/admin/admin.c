#include "proxy/admin/admin.h"

#include "proxy/server.h"

void admin_handle(exchange_t *exchange, void *server)
{
    if (!slice_equal(exchange->request.target, SLICE("/healthz")))
        exchange_reply_text(exchange, 404, "There is no such route.");
    else if (((server_t *)server)->is_draining)
        exchange_reply_text(exchange, 503, "draining");
    else
        exchange_reply_text(exchange, 200, "ok");
}
