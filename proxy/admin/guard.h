/* Who may use the admin listener. Each check answers the exchange with an error if it returns false. */
#pragma once

#include "proxy/exchange/exchange.h"

/* Without a token, Host must be a loopback name: a web page can point a name of its own at 127.0.0.1. */
bool guard_host(exchange_t *exchange);
/* With a token, the request must carry it. */
bool guard_token(exchange_t *exchange);
/* A POST must be one that no other site's page could have made a browser send. */
bool guard_post(exchange_t *exchange);
