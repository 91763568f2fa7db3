# The script behind layers.cmake. TABLE says which files each layer has and which layers it reaches,
# and SRC is the root of their includes.
cmake_minimum_required(VERSION 3.25)
include(${TABLE})

foreach(layer ${layers})
  foreach(file ${files_${layer}})
    set("owner_${file}" ${layer})
  endforeach()
endforeach()

foreach(layer ${layers})
  foreach(file ${files_${layer}})
    file(STRINGS ${file} includes REGEX "^#include \"")
    list(TRANSFORM includes REPLACE "^#include \"([^\"]*)\".*" "\\1")
    foreach(header ${includes})
      set(owner "${owner_${SRC}/${header}}")
      if(owner AND NOT owner IN_LIST reached_${layer})
        message(SEND_ERROR "${file} includes ${header}, but ${layer} does not link ${owner}. "
          "docs/architecture.md lists the layers.")
      endif()
    endforeach()
  endforeach()
endforeach()
