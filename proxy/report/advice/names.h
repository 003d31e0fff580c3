/* What can be told from a name alone. No list here ever makes a parameter, a cookie or a request header harmless. */
#pragma once

#include "proxy/http/fields.h"

/* Whether it can stand in YAML, in a pattern and in a sentence, and mean only itself. */
bool name_is_plain(slice_t name);
/* The same for a path or a host, which also holds for a regular expression once its dots are escaped. */
bool name_is_plain_path(slice_t path);
bool name_is_plain_host(slice_t host);

/* Whether it looks like that of a session, a token or a signature. */
bool name_is_credential(slice_t name);
/* Whether browsers send that header by themselves, so that it cannot say who is logged in. */
bool name_is_browsers(slice_t name);
/* Whether a response's header may differ between two copies of one page: a time, a validator or a trace. */
bool name_is_incidental(const field_t *field);
