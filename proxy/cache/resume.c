/* A reader that has been dropped from a shared fetch goes on with one of its own. The whole response is fetched again,
 * and the part that the client has had is compared and passed over, so the client gets one version or a cut body. */
#include "proxy/base/clock.h"
#include "proxy/cache/request_ctx.h"
#include "proxy/rules/conditional.h"

struct resumption {
    request_ctx_t *ctx;
    const fetched_t *first; /* the context's own subscription keeps it alive, as the client's head borrows from it */
    subscription_t subscription;
    bool has_moved;
};

/* Whether the head that the client has had would do for the second response too. */
static bool has_same_head(const response_head_t *first, const response_head_t *second)
{
    static const field_id_t decisive[] = {FIELD_CONTENT_ENCODING, FIELD_CONTENT_TYPE, FIELD_ETAG};
    for (size_t i = 0; i < sizeof decisive / sizeof *decisive; i++)
        if (!slice_equal(fields_value(&first->fields, decisive[i]), fields_value(&second->fields, decisive[i])))
            return false;
    return first->status == second->status && !rules_is_other_version(first, second, clock_wall());
}

static void on_progress(task_t *task)
{
    struct resumption *resumption = container_of(task, struct resumption, subscription.on_progress);
    fill_source_t *source = resumption->ctx->fill_source;
    fetch_progress_t progress = subscription_observe(&resumption->subscription);
    if (!progress.response && progress.state == FETCH_RUNNING)
        return;
    if (!resumption->has_moved) {
        if (!progress.response || !has_same_head(&resumption->first->stored.head, &progress.response->stored.head)) {
            fetch_leave(&resumption->subscription);
            fill_source_cut(source);
            return;
        }
        resumption->has_moved = true;
        fill_source_move(source, &resumption->subscription, progress.response);
    }
    fill_source_update(source, &progress);
}

void resume_start(request_ctx_t *ctx, const fetched_t *response)
{
    bool can_resume = ctx->fill_source->is_summed && ctx->fill_source->source.state == SOURCE_FLOWING;
    fill_source_pause(ctx->fill_source);
    if (!can_resume) {
        fill_source_cut(ctx->fill_source);
        return;
    }
    ctx->resumption = arena_alloc(&ctx->exchange->arena, sizeof *ctx->resumption);
    *ctx->resumption = (struct resumption){
        .ctx = ctx,
        .first = response,
        .subscription = {.exchange = ctx->exchange, .on_progress.run = on_progress, .wants_body = true}};
    ctx->plan.stale = NULL;
    ctx->plan.ticket = store_ticket(ctx->plan.worker->cache->store);
    fetch_alone(&ctx->plan, &ctx->resumption->subscription);
}

void resume_stop(request_ctx_t *ctx)
{
    if (ctx->resumption)
        fetch_unsubscribe(&ctx->resumption->subscription);
}
