/* URLs as purges compare them.
 *
 * A key is a URL as its client spelled it, and then perhaps a newline and whatever else selects the response. Each
 * spelling has its own key, since an origin may redirect one to another. But they name one resource (RFC 9110, section
 * 4.2.3), so a purge compares the normal spellings of the URLs, and ignores what follows the newline. */
#pragma once

#include <stdint.h>

#include "store/base/slice.h"
#include "store/base/varint.h"

/* In each, letters, digits and -._~ are bare, and a reserved character stays as it came, since %2F is no slash.
 * The path has no "/./". */
typedef enum {
    SPELLING_NORMAL,  /* any other byte is escaped in capitals: /caf%C3%A9 */
    SPELLING_LOWER,   /* as WordPress writes it: /caf%c3%a9 */
    SPELLING_LITERAL, /* as people write it: /café */
    SPELLING_COUNT
} url_spelling_t;

enum { URL_SPELLING_GROWTH = 3, PURGE_OTHER_RULES_ROOM = 1 + VARINT_MAX_SIZE };

static inline slice_t purge_url_of(slice_t key)
{
    return slice_split(&key, '\n');
}

/* A key is plain if it is a URL in the normal spelling, and nothing more. */
bool purge_key_is_plain(slice_t key);
/* Writes at most URL_SPELLING_GROWTH bytes for each, and returns the place after them. */
char *purge_url_put(char *out, slice_t url, url_spelling_t spelling);

typedef struct {
    slice_t url;
    void *block; /* for the caller to free; NULL if the key was spelled so already */
} normal_url_t;

/* The key's URL in the normal spelling. Fails if the system is out of memory. */
bool purge_normal_url(slice_t key, normal_url_t *normal);

/* Which key a URL has depends on the rules, which may drop parameters from its query. They may have been others before,
 * and be so again. This writes a name for a purge's `keys` that covers every key with the URL's path, whatever its
 * query, that was made under other rules than these. It takes at most PURGE_OTHER_RULES_ROOM more than the URL. */
char *purge_other_rules_put(char *out, slice_t url, uint32_t rules);
/* Whether it is such a name. */
bool purge_other_rules_read(slice_t name, uint32_t *rules);
