#include "proxy/http/head.h"

#include "proxy/base/memory.h"

request_head_t request_head_copy(const request_head_t *request, arena_t *arena)
{
    return (request_head_t){.method = request->method,
                            .method_name = arena_copy(arena, request->method_name),
                            .secure = request->secure,
                            .host = arena_copy(arena, request->host),
                            .target = arena_copy(arena, request->target),
                            .fields = fields_copy(&request->fields, arena)};
}

method_t method_of(slice_t name)
{
    static const slice_t names[] = {
        [METHOD_GET] = SLICE_INIT("GET"),       [METHOD_HEAD] = SLICE_INIT("HEAD"),
        [METHOD_POST] = SLICE_INIT("POST"),     [METHOD_PUT] = SLICE_INIT("PUT"),
        [METHOD_DELETE] = SLICE_INIT("DELETE"), [METHOD_OPTIONS] = SLICE_INIT("OPTIONS"),
        [METHOD_TRACE] = SLICE_INIT("TRACE"),   [METHOD_CONNECT] = SLICE_INIT("CONNECT"),
    };
    for (size_t method = METHOD_GET; method < COUNT_OF(names); method++)
        if (slice_equal(name, names[method]))
            return (method_t)method;
    return METHOD_OTHER;
}

bool method_is_safe(method_t method)
{
    return method == METHOD_GET || method == METHOD_HEAD || method == METHOD_OPTIONS || method == METHOD_TRACE;
}

bool method_is_idempotent(method_t method)
{
    return method_is_safe(method) || method == METHOD_PUT || method == METHOD_DELETE;
}

slice_t status_phrase(unsigned status)
{
    static const char *const phrases[] = {
        [100] = "Continue",
        [101] = "Switching Protocols",
        [102] = "Processing",
        [103] = "Early Hints",
        [200] = "OK",
        [201] = "Created",
        [202] = "Accepted",
        [203] = "Non-Authoritative Information",
        [204] = "No Content",
        [205] = "Reset Content",
        [206] = "Partial Content",
        [207] = "Multi-Status",
        [300] = "Multiple Choices",
        [301] = "Moved Permanently",
        [302] = "Found",
        [303] = "See Other",
        [304] = "Not Modified",
        [307] = "Temporary Redirect",
        [308] = "Permanent Redirect",
        [400] = "Bad Request",
        [401] = "Unauthorized",
        [402] = "Payment Required",
        [403] = "Forbidden",
        [404] = "Not Found",
        [405] = "Method Not Allowed",
        [406] = "Not Acceptable",
        [407] = "Proxy Authentication Required",
        [408] = "Request Timeout",
        [409] = "Conflict",
        [410] = "Gone",
        [411] = "Length Required",
        [412] = "Precondition Failed",
        [413] = "Content Too Large",
        [414] = "URI Too Long",
        [415] = "Unsupported Media Type",
        [416] = "Range Not Satisfiable",
        [417] = "Expectation Failed",
        [421] = "Misdirected Request",
        [422] = "Unprocessable Content",
        [425] = "Too Early",
        [426] = "Upgrade Required",
        [428] = "Precondition Required",
        [429] = "Too Many Requests",
        [431] = "Request Header Fields Too Large",
        [451] = "Unavailable For Legal Reasons",
        [500] = "Internal Server Error",
        [501] = "Not Implemented",
        [502] = "Bad Gateway",
        [503] = "Service Unavailable",
        [504] = "Gateway Timeout",
        [505] = "HTTP Version Not Supported",
        [508] = "Loop Detected",
    };
    return status < COUNT_OF(phrases) && phrases[status] ? slice_of(phrases[status]) : SLICE("");
}

bool status_allows_body(unsigned status)
{
    return status >= 200 && status != 204 && status != 304;
}
