/* Readers of text with placeholders. Its literal parts hold only what a URL may, with other bytes percent-encoded. */
#pragma once

#include "conf/reader.h"
#include "conf/route.h"

/* conf_template_t. It is either a URL whose host is made of text and {host} alone, or a path that starts with a slash,
 * {path} or {target}. Whoever fills in a path must still see that it does not come to start with two slashes. */
conf_read_t conf_read_redirect_target;
/* conf_template_t. It starts with a slash, {path}, {target} or a group. */
conf_read_t conf_read_rewritten_path;

/* The highest group that it names, or 0. */
unsigned conf_template_groups(const conf_template_t *template);
