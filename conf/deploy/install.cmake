# Runs while installing, since `cmake --install --prefix` may choose the prefix only then.
get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
string(REGEX REPLACE "/$" "" prefix "${prefix}")
if(prefix STREQUAL "/usr")
    set(settings "/etc/crema")
    set(zsh_functions vendor-completions)
else()
    set(settings "${prefix}/etc/crema")
    set(zsh_functions site-functions)
endif()

if(EXISTS "$ENV{DESTDIR}${settings}/proxy.yaml")
    message(STATUS "Keeping: $ENV{DESTDIR}${settings}/proxy.yaml")
else()
    file(INSTALL "${CMAKE_CURRENT_LIST_DIR}/proxy.yaml" DESTINATION "${settings}")
endif()

file(INSTALL "${CMAKE_CURRENT_LIST_DIR}/grafana-dashboard.json" "${CMAKE_CURRENT_LIST_DIR}/prometheus-alerts.yml"
     DESTINATION "${prefix}/share/crema")

file(INSTALL "${CMAKE_CURRENT_LIST_DIR}/completion/crema.zsh" DESTINATION "${prefix}/share/zsh/${zsh_functions}"
     RENAME _crema)

set(unit "${prefix}/lib/systemd/system/crema.service")
message(STATUS "Installing: $ENV{DESTDIR}${unit}")
configure_file("${CMAKE_CURRENT_LIST_DIR}/crema.service.in" "$ENV{DESTDIR}${unit}" @ONLY NO_SOURCE_PERMISSIONS)
list(APPEND CMAKE_INSTALL_MANIFEST_FILES "${unit}")
