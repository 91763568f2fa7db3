kith_library(monitor kith_calls kith_internal_proto kith_security kith_grpc)
target_link_libraries(kith_monitor PRIVATE Boost::headers OpenSSL::SSL PkgConfig::prometheus)
target_compile_options(kith_monitor PRIVATE -O1 -g0)  # Beast is slow to optimise.

# The console's files become string literals, so the program needs nothing beside it.
foreach(kind html css js)
  set(file ${CMAKE_CURRENT_SOURCE_DIR}/page/console.${kind})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
  file(READ ${file} text)
  file(CONFIGURE OUTPUT page/console.${kind}.inc CONTENT "R\"page(@text@)page\"\n" @ONLY)
endforeach()
target_include_directories(kith_monitor PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
