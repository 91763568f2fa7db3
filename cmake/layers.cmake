# Holds each folder to its layer: a file may include the headers of its own library and of those that
# it links, directly or not. One include path serves the whole tree, so the compiler cannot do that.

# Has the build check the files of `target`, which owns the headers of this folder.
function(kith_layer target)
  kith_glob(headers *.h)
  kith_glob(sources *.cc)
  set_target_properties(${target} PROPERTIES KITH_FILES "${headers};${sources}")
  set_property(GLOBAL APPEND PROPERTY KITH_LAYERS ${target})
endfunction()

# Adds to the list `reached` every library of Kith's that `target` links.
function(kith_reach target)
  list(APPEND reached ${target})
  get_target_property(links ${target} LINK_LIBRARIES)
  foreach(link ${links})
    if(link MATCHES "^kith_" AND NOT link IN_LIST reached)
      kith_reach(${link})
    endif()
  endforeach()
  set(reached ${reached} PARENT_SCOPE)
endfunction()

# To be called once all layers are known. It also refuses a link to a layer that was added later, so
# there can be no cycle.
function(kith_enforce_layers)
  get_property(layers GLOBAL PROPERTY KITH_LAYERS)
  set(later ${layers})
  set(table "set(layers ${layers})\n")
  foreach(layer ${layers})
    list(POP_FRONT later)
    set(reached "")
    kith_reach(${layer})
    foreach(link ${reached})
      if(link IN_LIST later)
        message(FATAL_ERROR "${layer} links ${link}, which is above it in CMakeLists.txt")
      endif()
    endforeach()
    get_target_property(files ${layer} KITH_FILES)
    string(APPEND table "set(files_${layer} [[${files}]])\nset(reached_${layer} ${reached})\n")
    list(APPEND all_files ${files})
  endforeach()
  file(CONFIGURE OUTPUT layer_table.cmake CONTENT "@table@" @ONLY)
  add_custom_command(OUTPUT layers_checked
    COMMAND ${CMAKE_COMMAND} -DTABLE=${PROJECT_BINARY_DIR}/layer_table.cmake
            -DSRC=${PROJECT_SOURCE_DIR}/src -P ${PROJECT_SOURCE_DIR}/cmake/check_layers.cmake
    COMMAND ${CMAKE_COMMAND} -E touch layers_checked
    DEPENDS ${all_files} ${PROJECT_BINARY_DIR}/layer_table.cmake
    COMMENT "Checking the layers")
  add_custom_target(kith_layers DEPENDS layers_checked)
  add_dependencies(kith_base kith_layers)
endfunction()
