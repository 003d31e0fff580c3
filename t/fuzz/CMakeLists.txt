# Each NAME_fuzz.c is one libFuzzer program; other .c files here are shared support. NAME.dict is its dictionary and
# seeds/NAME/ its first inputs, if they exist. As a test it makes a fixed number of runs from a fixed seed.
file(GLOB targets CONFIGURE_DEPENDS *_fuzz.c)
file(GLOB support CONFIGURE_DEPENDS *.c)
list(FILTER support EXCLUDE REGEX "_fuzz\\.c$")

set(borrowed rules/heads.c conf/same.c disk/tier.c disk/fake_files.c)
list(TRANSFORM borrowed PREPEND ${PROJECT_SOURCE_DIR}/t/unit/)
add_library(fuzz_support STATIC ${support} ${borrowed})
target_link_libraries(fuzz_support PUBLIC crema_proxy)

foreach(source ${targets})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} fuzz_support)
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
    set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
    add_test(NAME fuzz/${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run.sh ${PROJECT_BINARY_DIR} brief ${name})
    set_tests_properties(fuzz/${name} PROPERTIES TIMEOUT 300)
endforeach()
