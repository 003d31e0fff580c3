file(GLOB sources CONFIGURE_DEPENDS *.c)
crema_library(crema_policy ${sources})
target_link_libraries(crema_policy PUBLIC m)
