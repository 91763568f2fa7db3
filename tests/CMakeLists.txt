find_package(GTest CONFIG REQUIRED)
include(GoogleTest)

foreach(folder support unit/datasets unit/graphfile unit/network unit/placement
    unit/replication unit/report unit/runtime unit/kv sim fuzz processes unit/meta)
  add_subdirectory(${folder})
endforeach()
if(NOT KITH_SANITIZE)
  add_subdirectory(unit/bench)
  add_subdirectory(unit/kithd)
  add_subdirectory(deployed)
  add_subdirectory(model)
  add_subdirectory(layers)
endif()
