# Each NAME_test.c is one cmocka program that drives the real proxy. Those named *_race_test.c run under TSan as well.
# Every other source here is shared support, of which rig/rig.h is the way in.
pkg_check_modules(e2e_libraries REQUIRED IMPORTED_TARGET cmocka libcurl)

file(GLOB_RECURSE tests CONFIGURE_DEPENDS *_test.c)
file(GLOB_RECURSE support CONFIGURE_DEPENDS *.c)
list(FILTER support EXCLUDE REGEX "(_test|/injected_clock)\\.c$")
if(CREMA_SANITIZE STREQUAL thread)
    list(FILTER tests INCLUDE REGEX "_race_test\\.c$")
endif()

add_library(e2e_support STATIC ${support})
target_link_libraries(e2e_support PUBLIC crema_proxy PkgConfig::e2e_libraries)
target_compile_definitions(e2e_support PUBLIC CREMA_PROGRAM="${CMAKE_CURRENT_BINARY_DIR}/crema_under_test"
                                              CREMA_SOURCE="${PROJECT_SOURCE_DIR}")

# The linker finds the clock's functions here, and so leaves the archive's own out.
add_executable(crema_under_test ${PROJECT_SOURCE_DIR}/proxy/main.c rig/injected_clock.c)
target_link_libraries(crema_under_test crema_proxy)

foreach(source ${tests})
    get_filename_component(name ${source} NAME_WE)
    add_executable(e2e_${name} ${source})
    target_link_libraries(e2e_${name} e2e_support)
    add_dependencies(e2e_${name} crema_under_test)
    add_test(NAME e2e/${name} COMMAND e2e_${name})
    set_tests_properties(e2e/${name} PROPERTIES TIMEOUT 300)
endforeach()
