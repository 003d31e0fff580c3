# The npm package http-cache-tests against the real program. The unit and end-to-end tests cover threads under TSan.
if(NOT CREMA_SANITIZE STREQUAL thread)
    add_test(NAME conformance COMMAND node ${CMAKE_CURRENT_SOURCE_DIR}/run.mjs $<TARGET_FILE:crema>)
    set_tests_properties(conformance PROPERTIES TIMEOUT 300 COST 25)
endif()
