pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)
pkg_check_modules(pcre2 REQUIRED IMPORTED_TARGET libpcre2-8)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
# The sanitizers watch only their own allocator.
if(CREMA_SANITIZE)
    list(FILTER sources EXCLUDE REGEX "/heap_jemalloc\\.c$")
else()
    list(FILTER sources EXCLUDE REGEX "/heap_system\\.c$")
endif()
crema_library(crema_store ${sources})
target_link_libraries(crema_store PUBLIC crema_policy PkgConfig::xxhash PkgConfig::pcre2 Threads::Threads)

if(NOT CREMA_SANITIZE)
    pkg_check_modules(jemalloc REQUIRED IMPORTED_TARGET jemalloc)
    target_link_libraries(crema_store PUBLIC PkgConfig::jemalloc)
endif()
