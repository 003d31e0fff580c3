/* Recognises the applications that have a preset. Every sign is something that the origin sent, so a client cannot
 * make one up. Each function returns the preset's name, as a static string, or NULL. */
#pragma once

#include "proxy/http/head.h"

const char *app_of_head(const request_head_t *request, const response_head_t *response);
/* From the first bytes of a page of HTML. */
const char *app_of_page(slice_t start);
