pkg_check_modules(conf_libraries REQUIRED IMPORTED_TARGET yaml-0.1 libxxhash libpcre2-8)

file(GLOB sources CONFIGURE_DEPENDS *.c)
crema_library(crema_conf ${sources})
target_link_libraries(crema_conf PUBLIC PkgConfig::conf_libraries)
