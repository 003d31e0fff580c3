pkg_check_modules(proxy_libraries REQUIRED IMPORTED_TARGET libh2o-evloop libnghttp2 libuv openssl jansson libxxhash)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
list(FILTER sources EXCLUDE REGEX "/proxy/main\\.c$")
crema_library(crema_proxy ${sources})
target_compile_definitions(crema_proxy PRIVATE H2O_USE_LIBUV=0)
target_link_libraries(crema_proxy PUBLIC crema_store crema_policy crema_conf PkgConfig::proxy_libraries Threads::Threads m)

add_executable(crema main.c)
target_compile_options(crema PRIVATE $<TARGET_PROPERTY:crema_proxy,COMPILE_OPTIONS>)
target_link_libraries(crema crema_proxy)
set_target_properties(crema PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
