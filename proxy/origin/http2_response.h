/* Turns the frames that nghttp2 receives on a stream into a call's response. A stream's user data is its call, or NULL
 * once that has left. nghttp2 checks the fields' syntax and that a body has its declared length. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "proxy/origin/call.h"

/* Sets the callbacks for fields, data and invalid frames. */
void http2_response_set_callbacks(nghttp2_session_callbacks *callbacks);
/* A whole frame has arrived on the call's stream. */
void http2_response_take_frame(nghttp2_session *session, origin_call_t *call, const nghttp2_frame *frame);

/* The most that an origin may have on its way to one call. */
enum { HTTP2_MOST_WINDOW = 128 * 1024 };

/* Opens the stream's window as far as the call's room, once half of that is free. Returns whether it has. */
bool http2_response_grant_window(nghttp2_session *session, const origin_call_t *call);
