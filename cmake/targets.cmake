# What all of Kith's own code is compiled with.
add_library(kith_options INTERFACE)
target_include_directories(kith_options INTERFACE
  ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/include)
target_compile_options(kith_options INTERFACE
  -Wall -Wextra -Werror -Wno-missing-field-initializers
  # g++ 12 reports these falsely: inside std::string and std::optional, and in a unity build.
  $<$<CXX_COMPILER_ID:GNU>:-Wno-restrict -Wno-maybe-uninitialized -Wno-subobject-linkage>)

# The files that match a pattern in this folder, and in its subfolders that have no CMakeLists.txt.
function(kith_glob out pattern)
  file(GLOB files CONFIGURE_DEPENDS ${pattern})
  file(GLOB nested CONFIGURE_DEPENDS */${pattern})
  foreach(file ${nested})
    get_filename_component(folder ${file} DIRECTORY)
    if(NOT EXISTS ${folder}/CMakeLists.txt)
      list(APPEND files ${file})
    endif()
  endforeach()
  set(${out} ${files} PARENT_SCOPE)
endfunction()

# kith_library(NAME LIBRARIES...): kith_NAME from the .cc files of this folder, main.cc aside.
function(kith_library name)
  kith_glob(sources *.cc)
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  add_library(kith_${name} STATIC ${sources})
  target_link_libraries(kith_${name} PUBLIC kith_options ${ARGN})
  kith_layer(kith_${name})
endfunction()

# kith_program(NAME LIBRARIES...): build/bin/NAME from this folder's main.cc.
function(kith_program name)
  add_executable(${name} main.cc)
  target_compile_definitions(${name} PRIVATE KITH_VERSION="${PROJECT_VERSION}")
  target_link_libraries(${name} PRIVATE kith_options ${ARGN} PkgConfig::jemalloc)
endfunction()

# kith_test(NAME LIBRARIES...): build/tests/NAME_test from the .cc files of this folder.
function(kith_test name)
  file(GLOB sources CONFIGURE_DEPENDS *.cc)
  add_executable(${name}_test ${sources})
  set_target_properties(${name}_test PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  target_compile_options(${name}_test PRIVATE -O1 -g0)  # Test bodies compile far quicker so.
  target_link_libraries(${name}_test PRIVATE kith_test_support ${ARGN})
  gtest_discover_tests(${name}_test DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 600)
endfunction()
