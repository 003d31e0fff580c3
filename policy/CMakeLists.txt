add_library(crema_policy INTERFACE)
