# The dashboard in Chromium, against the real program. It has no threads of its own for TSan to watch.
if(NOT CREMA_SANITIZE STREQUAL thread)
    add_test(NAME dashboard COMMAND node ${CMAKE_CURRENT_SOURCE_DIR}/dashboard_test.mjs $<TARGET_FILE:crema>)
    set_tests_properties(dashboard PROPERTIES TIMEOUT 300 COST 25)
endif()
