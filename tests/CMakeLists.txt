find_package(GTest CONFIG REQUIRED)
include(GoogleTest)

add_subdirectory(support)
file(GLOB suites CONFIGURE_DEPENDS unit/*/CMakeLists.txt sim/CMakeLists.txt cluster/CMakeLists.txt
  fuzz/CMakeLists.txt)
foreach(suite ${suites})
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
