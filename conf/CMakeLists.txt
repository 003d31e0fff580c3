add_library(crema_conf INTERFACE)
