#include "proxy/admin/files.h"

#include "proxy/base/memory.h"

/* X(symbol, path, type, source). The build says where the sources are. */
#define FILES(X)                                                                             \
    X(page, "/", "text/html; charset=utf-8", DASHBOARD_FOLDER "/index.html")                 \
    X(style, "/dashboard.css", "text/css; charset=utf-8", DASHBOARD_FOLDER "/dashboard.css") \
    X(icon, "/icon.svg", "image/svg+xml", DASHBOARD_FOLDER "/icon.svg")                      \
    X(main, "/main.js", JAVASCRIPT, DASHBOARD_FOLDER "/main.js")                             \
    X(api, "/api.js", JAVASCRIPT, DASHBOARD_FOLDER "/api.js")                                \
    X(text, "/text.js", JAVASCRIPT, DASHBOARD_FOLDER "/text.js")                             \
    X(charts, "/charts.js", JAVASCRIPT, DASHBOARD_FOLDER "/charts.js")                       \
    X(panels, "/panels.js", JAVASCRIPT, DASHBOARD_FOLDER "/panels.js")                       \
    X(forms, "/forms.js", JAVASCRIPT, DASHBOARD_FOLDER "/forms.js")                          \
    X(steady, "/steady.js", JAVASCRIPT, DASHBOARD_FOLDER "/steady.js")                       \
    X(top, "/top.js", JAVASCRIPT, DASHBOARD_FOLDER "/top.js")                                \
    X(advice, "/advice.js", JAVASCRIPT, DASHBOARD_FOLDER "/advice.js")                       \
    X(latency, "/latency.js", JAVASCRIPT, DASHBOARD_FOLDER "/latency.js")                    \
    X(sizing, "/sizing.js", JAVASCRIPT, DASHBOARD_FOLDER "/sizing.js")                       \
    X(library, "/chart.min.js", JAVASCRIPT, CHART_JS)
#define JAVASCRIPT "text/javascript; charset=utf-8"

#define X(symbol, path, type, source)                                                                \
    __asm__(".pushsection .rodata\n.globl file_" #symbol "\n.hidden file_" #symbol "\nfile_" #symbol \
            ": .incbin \"" source "\"\n.byte 0\n.popsection");                                       \
    __attribute__((visibility("hidden"))) extern const char file_##symbol[];
FILES(X)
#undef X

bool files_find(slice_t path, file_t *file)
{
    static const struct {
        slice_t path, type;
        const char *text;
    } files[] = {
#define X(symbol, path, type, source) {SLICE_INIT(path), SLICE_INIT(type), file_##symbol},
        FILES(X)
#undef X
    };
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (slice_equal(path, files[i].path)) {
            *file = (file_t){files[i].type, slice_of(files[i].text)};
            return true;
        }
    }
    return false;
}
