/* Which of a page's inputs could explain why it has several versions (page.h). They are dropped one by one, the most
 * varied first, for as long as the rest still tell the versions apart. Being dropped clears no name, since two inputs
 * may go together. So each is looked at in each version:
 *
 *     idle        two of its values got this response, and nothing that is needed differed
 *     telling     it is not idle, and came with a value that no other version has
 *
 *     idle somewhere, and telling nowhere ---------------------------------------------------> cleared
 *     a parameter or cookie that is idle in over twice as many versions as it is telling ----> cleared
 *     a cookie that is idle for guests, and telling only beside one that guests lack --------> cleared
 *     a parameter that is dropped, or that is needed only by the order of the dropping ------> doubted
 *     a cookie or header where the parameters explain it all --------------------------------> doubted
 *     a cookie that goes with a credential, or with one that the origin sets or reads -------> doubted
 *     any other that varied -----------------------------------------------------------------> blamed
 *
 * Headers are held to more, since the origin still gets an ignored one and could make a user's page of it. It never
 * sees a parameter or a cookie that advice has dropped. */
#pragma once

#include "proxy/report/advice/page.h"

enum { MOST_SUSPECTS = 32 };

typedef enum { CLEARED, DOUBTED, BLAMED } ruling_t;

typedef struct {
    input_t input;
    size_t values; /* how many it has, counting its absence */
    bool is_needed;
    ruling_t ruling;
    size_t thin_versions; /* that were seen with only one or two of its values */
} suspect_t;

typedef struct {
    page_t page;
    suspect_t items[MOST_SUSPECTS], *end;

    /* Private. The last two are by version. */
    uint64_t values[WINDOW_SIZE];
    sample_index_t alike[WINDOW_SIZE];
    bool is_shared[WINDOW_SIZE], is_telling[WINDOW_SIZE];
    bool is_idle[WINDOW_SIZE];
    uint16_t value_counts[WINDOW_SIZE]; /* of those that it had first */
} suspects_t;

/* Lists the names in `page`, which has been read. Fails if there are too many. */
bool suspects_list(suspects_t *suspects);
/* Rules on each that is listed. */
void suspects_judge(suspects_t *suspects);
