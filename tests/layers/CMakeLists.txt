# The check of the layers, on a tree of two files whose lower one includes the upper one.
foreach(links upper lower)
  file(CONFIGURE OUTPUT ${links}.cmake @ONLY CONTENT [[
set(layers lower upper)
set(files_lower @CMAKE_CURRENT_BINARY_DIR@/lower/low.h)
set(files_upper @CMAKE_CURRENT_BINARY_DIR@/upper/high.h)
set(reached_lower lower @links@)
]])
  add_test(NAME Layers.WithALinkTo_${links} COMMAND ${CMAKE_COMMAND}
    -DTABLE=${CMAKE_CURRENT_BINARY_DIR}/${links}.cmake -DSRC=${CMAKE_CURRENT_BINARY_DIR}
    -P ${PROJECT_SOURCE_DIR}/cmake/check_layers.cmake)
endforeach()
file(CONFIGURE OUTPUT lower/low.h CONTENT "#include \"upper/high.h\"\n")
file(CONFIGURE OUTPUT upper/high.h CONTENT "\n")
set_tests_properties(Layers.WithALinkTo_lower PROPERTIES
  PASS_REGULAR_EXPRESSION "does[ \n]+not[ \n]+link[ \n]+upper")
