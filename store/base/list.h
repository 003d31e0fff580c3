/* An intrusive circular list. The same struct is the list's anchor and a member's link; a zeroed link is unlinked. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef struct list {
    struct list *previous, *next;
} list_t;

#define container_of(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* Visits each link. The body may remove the link that it is on, and no other. */
#define list_for_each(link, anchor)                                                         \
    for (list_t * (link) = (anchor)->next, *link##_next = (link)->next; (link) != (anchor); \
         (link) = link##_next, link##_next = (link)->next)

static inline void list_init(list_t *anchor)
{
    anchor->previous = anchor->next = anchor;
}

static inline bool list_is_empty(const list_t *anchor)
{
    return anchor->next == anchor;
}

static inline bool list_is_linked(const list_t *link)
{
    return link->next != NULL;
}

static inline void list_append(list_t *anchor, list_t *link)
{
    link->previous = anchor->previous;
    link->next = anchor;
    anchor->previous->next = link;
    anchor->previous = link;
}

/* Does nothing to a link that is in no list. */
static inline void list_remove(list_t *link)
{
    if (!list_is_linked(link))
        return;
    link->previous->next = link->next;
    link->next->previous = link->previous;
    link->previous = link->next = NULL;
}

/* Removes and returns the first link, or NULL. */
static inline list_t *list_pop(list_t *anchor)
{
    list_t *link = anchor->next;
    if (link == anchor)
        return NULL;
    anchor->next = link->next;
    link->next->previous = anchor;
    link->previous = link->next = NULL;
    return link;
}
