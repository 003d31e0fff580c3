/* Readers of the bodies that crema serves itself. */
#pragma once

#include "conf/reader.h"

enum { CONF_MAX_PAGE_SIZE = 1 << 20 };

conf_read_t conf_read_page_body;  /* conf_page_t: its body, from the value */
conf_read_t conf_read_page_file;  /* conf_page_t: its body and its type, from the file that the value names */
conf_read_t conf_read_media_type; /* const char * */
conf_read_t conf_finish_respond;  /* conf_page_t */
