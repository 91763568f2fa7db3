# The package as pip would install it, in build/python, for the tests and the type checker.
file(GLOB sources CONFIGURE_DEPENDS setup.py kith/* ${PROJECT_SOURCE_DIR}/proto/kith/v1/*.proto)
set(stamp ${CMAKE_CURRENT_BINARY_DIR}/built)
add_custom_command(OUTPUT ${stamp}
  COMMAND ${KITH_PYTHON} -B -W ignore setup.py --quiet build_py --force
          --build-lib ${PROJECT_BINARY_DIR}/python
  COMMAND ${CMAKE_COMMAND} -E touch ${stamp}
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
  DEPENDS ${sources})
add_custom_target(kith_python ALL DEPENDS ${stamp})
