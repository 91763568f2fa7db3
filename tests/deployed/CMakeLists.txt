# Kith as it is installed and reached from outside: TLS, HTTP, a browser, packages, other languages.
add_subdirectory(${PROJECT_SOURCE_DIR}/tools/python python)

file(GLOB tests CONFIGURE_DEPENDS *_test.py)
foreach(file ${tests})
  get_filename_component(name ${file} NAME_WE)
  add_test(NAME Deployed.${name} COMMAND ${KITH_PYTHON} -B -m unittest --verbose ${name}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(Deployed.${name} PROPERTIES TIMEOUT 900
    ENVIRONMENT "KITH_BUILD=${PROJECT_BINARY_DIR};PYTHONPATH=${PROJECT_BINARY_DIR}/python")
endforeach()
