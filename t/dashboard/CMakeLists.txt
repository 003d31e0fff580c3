# The dashboard in Chromium, and the files for Prometheus and Grafana, against the real program. They have no threads of
# their own for TSan to watch.
if(NOT CREMA_SANITIZE STREQUAL thread)
    add_test(NAME dashboard COMMAND node ${CMAKE_CURRENT_SOURCE_DIR}/dashboard_test.mjs $<TARGET_FILE:crema>)
    set_tests_properties(dashboard PROPERTIES TIMEOUT 300 COST 12)
    add_test(NAME monitoring COMMAND node ${CMAKE_CURRENT_SOURCE_DIR}/monitoring_test.mjs $<TARGET_FILE:crema>)
    set_tests_properties(monitoring PROPERTIES TIMEOUT 300)
endif()
