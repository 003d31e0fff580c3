#include "proxy/report/rejection.h"

static const struct {
    const char *label;
    unsigned status;
} rejections[REJECTION_COUNT] = {
#define X(id, label, status) {label, status},
    REJECTIONS(X)
#undef X
};

const char *rejection_label(rejection_t rejection)
{
    return rejections[rejection].label;
}

rejection_t rejection_of_status(unsigned status)
{
    rejection_t rejection = 0;
    while (rejection < REJECTION_COUNT && rejections[rejection].status != status)
        rejection++;
    return rejection;
}
