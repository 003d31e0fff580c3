/* HTTP dates (RFC 9110, section 5.6.7), as seconds since 1970: a nanos_t ends in 2262, and dates do not. */
#pragma once

#include "proxy/http/fields.h"
#include "store/base/nanos.h"

enum { DATE_SIZE = 29 };

/* Reads any of the three formats, in any letter case but otherwise strictly. The present time, `wall`, settles the
 * century of a two-digit year. */
bool date_parse(slice_t text, nanos_t wall, int64_t *seconds);
/* Fails unless exactly one line has that name, and it is a date. */
bool date_of_field(const fields_t *fields, field_id_t id, nanos_t wall, int64_t *seconds);

/* Writes DATE_SIZE bytes of IMF-fixdate and returns the place after them. The year must be from 0 to 9999. */
char *date_put(char *out, int64_t seconds);
