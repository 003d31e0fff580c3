#include "proxy/cli/trace/names.h"

#include "proxy/cli/trace/words.h"

/* The better name comes first: what the client sent before what a rewrite made of it, the body's size before the
 * response's, and the status that the client got before an upstream's. */
static const char *const names[ROLE_COUNT] = {
    [ROLE_TARGET] = " requesturi clientrequesturi httprequestrequesturl requesturl urloriginal urlfull originalurl "
                    "reqoriginalurl request requestline httprequest url requrl httpurl fullurl target httptarget csuri "
                    "requestpath uri requri httpuri csuristem uristem clientrequestpath urlpath httppath path ",
    [ROLE_KEY] = " key cachekey objectkey objectid objid object obj id ",
    [ROLE_QUERY] = " csuriquery uriquery urlquery querystring requestquery query args ",
    [ROLE_METHOD] = " requestmethod clientrequestmethod httprequestrequestmethod httprequestmethod httpmethod csmethod "
                    "reqmethod method verb requestverb ",
    [ROLE_STATUS] = " edgeresponsestatus downstreamstatus scstatus elbstatuscode httprequeststatus "
                    "httpresponsestatuscode httpstatuscode httpstatus responsestatus responsestatuscode responsecode "
                    "resstatuscode statuscode status code response ",
    [ROLE_SIZE] = " bodybytessent responsebodysize httpresponsebodybytes edgeresponsebodybytes bodybytes "
                  "downstreamcontentsize edgeresponsebytes httprequestresponsesize httpresponsebytes scbytes bytessent "
                  "sentbytes bytesout responsebytes responsesize responselength objectsize objsize sizebytes size "
                  "bytes resheaderscontentlength responsecontentlength contentlength bytesread length weight ",
    [ROLE_SITE] = " xhostheader httphost requesthost clientrequesthost cshost authority urldomain reqheadershost "
                  "reqhost vhost virtualhost domain domainname site ",
    [ROLE_HOST] = " host servername ",
    [ROLE_CLIENT] = " client clientip clientaddr remoteaddr remoteip remote remotehost ip ",
    [ROLE_IDENTITY] = " logname ident identity rfc931 authuser ",
    [ROLE_COMPLETE] = " complete ",
    [ROLE_MESSAGE] = " log message textpayload ",
};

/* Writes the letters and digits in lower case, between spaces. */
static bool normalise(slice_t name, char out[static MAX_NAME_SIZE + 2])
{
    size_t size = 0;
    if (name.size >= MAX_NAME_SIZE)
        return false;
    out[size++] = ' ';
    for (size_t i = 0; i < name.size; i++) {
        char c = text_lower(name.data[i]);
        if ((unsigned char)c < ' ' || (unsigned char)c > '~')
            return false;
        if (text_is_digit(c) || (c >= 'a' && c <= 'z'))
            out[size++] = c;
    }
    out[size++] = ' ';
    out[size] = '\0';
    return true;
}

role_t roles_offer(roles_t *roles, slice_t name)
{
    char plain[MAX_NAME_SIZE + 2];
    if (!normalise(name, plain))
        return ROLE_COUNT;
    for (role_t role = 0; role < ROLE_COUNT; role++) {
        const char *found = strstr(names[role], plain);
        if (!found)
            continue;
        unsigned rank = (unsigned)(found - names[role]) + 1;
        if (roles->ranks[role] && roles->ranks[role] <= rank)
            break;
        roles->ranks[role] = rank;
        if (role == ROLE_SIZE)
            *slice_put(roles->size_name, name) = '\0';
        if (role == ROLE_TARGET || (role == ROLE_KEY && !roles->ranks[ROLE_TARGET]))
            *slice_put(roles->target_name, name) = '\0';
        return role;
    }
    return ROLE_COUNT;
}

/* Beside a status, a bare `id` is the request's own, and no two lines share it. */
bool roles_have_key(const roles_t *roles)
{
    bool is_request_id = roles->ranks[ROLE_STATUS] && text_equal(slice_of(roles->target_name), SLICE("id"));
    return roles->ranks[ROLE_TARGET] || (roles->ranks[ROLE_KEY] && !is_request_id);
}

static slice_t site_of(const roles_t *roles, const slice_t *values)
{
    if (roles->ranks[ROLE_SITE])
        return values[ROLE_SITE];
    bool is_client = !roles->ranks[ROLE_CLIENT] && (roles->ranks[ROLE_IDENTITY] || word_is_address(values[ROLE_HOST]));
    return is_client ? (slice_t){0} : values[ROLE_HOST];
}

static bool is_request_line(slice_t text)
{
    return word_made_of(word_take(&text), WORD_CAPITALS) &&
           (slice_starts_with(text, SLICE("/")) || word_find(text, SLICE(" HTTP/")).size);
}

void roles_fill(const roles_t *roles, const slice_t *values, record_t *record)
{
    bool has_url = roles->ranks[ROLE_TARGET];
    *record = (record_t){.format = record->format,
                         .method = values[ROLE_METHOD],
                         .target = values[has_url ? ROLE_TARGET : ROLE_KEY],
                         .query = values[ROLE_QUERY],
                         .host = site_of(roles, values),
                         .status = values[ROLE_STATUS],
                         .size = values[ROLE_SIZE],
                         .target_name = roles->target_name,
                         .size_name = roles->size_name,
                         .is_verbatim = !has_url};
    if (has_url && is_request_line(record->target))
        record_take_request_line(record, record->target);
    if (text_equal(values[ROLE_COMPLETE], SLICE("false")))
        record->skipped = "is of a response that was not sent to its end";
}
