install(TARGETS crema RUNTIME DESTINATION bin)
install(FILES crema.1 DESTINATION share/man/man1)
install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION share/doc/crema)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION share/doc/crema)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION share/doc/crema)
install(SCRIPT install.cmake)

# The test packages the optimised program in build/, so one of the test folders is enough to run it from.
if(CREMA_TESTS AND NOT CREMA_SANITIZE STREQUAL thread)
    add_test(NAME package/package_test COMMAND ${PROJECT_SOURCE_DIR}/t/package/package_test.sh ${PROJECT_SOURCE_DIR}/build)
    set_tests_properties(package/package_test PROPERTIES TIMEOUT 300)
endif()
