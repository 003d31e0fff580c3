# Each NAME_test.c is one cmocka program. Those named *_race_test.c use threads, and run under TSan as well.
pkg_check_modules(cmocka REQUIRED IMPORTED_TARGET cmocka)

file(GLOB_RECURSE tests CONFIGURE_DEPENDS *_test.c)
file(GLOB_RECURSE support CONFIGURE_DEPENDS *.c)
list(FILTER support EXCLUDE REGEX "_test\\.c$")
if(CREMA_SANITIZE STREQUAL thread)
    list(FILTER tests INCLUDE REGEX "_race_test\\.c$")
endif()

add_library(unit_support STATIC ${support})
target_link_libraries(unit_support PUBLIC crema_proxy PkgConfig::cmocka)

foreach(source ${tests})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} unit_support)
    add_test(NAME unit/${name} COMMAND ${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
    set_tests_properties(unit/${name} PROPERTIES TIMEOUT 300)
endforeach()
