pkg_check_modules(conf_libraries REQUIRED IMPORTED_TARGET yaml-0.1 libxxhash libpcre2-8)

# Each presets/NAME.yaml becomes a row of conf_presets, with the anchors in presets/*.yml before its own text.
file(GLOB presets CONFIGURE_DEPENDS presets/*.yaml)
file(GLOB anchor_files CONFIGURE_DEPENDS presets/*.yml)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${presets} ${anchor_files})
foreach(file ${anchor_files})
    file(READ ${file} bytes HEX)
    string(APPEND anchors ${bytes})
endforeach()
foreach(preset ${presets})
    get_filename_component(name ${preset} NAME_WE)
    file(READ ${preset} bytes HEX)
    string(REGEX REPLACE "(..)" "'\\\\x\\1'," bytes "${anchors}${bytes}")
    string(APPEND rows "    {\"${name}\", (const char[]){${bytes} 0}},\n")
endforeach()
file(CONFIGURE OUTPUT preset_texts.c
     CONTENT "#include \"conf/presets.h\"\n\nconst conf_preset_t conf_presets[] = {\n@rows@    {0},\n};\n" @ONLY)

file(GLOB sources CONFIGURE_DEPENDS *.c)
crema_library(crema_conf ${sources} ${CMAKE_CURRENT_BINARY_DIR}/preset_texts.c)
target_link_libraries(crema_conf PUBLIC PkgConfig::conf_libraries)
