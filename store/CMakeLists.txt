add_library(crema_store INTERFACE)
