# Messages only. Services are served and called through their descriptors, so there are no stubs.
function(kith_proto name)
  cmake_parse_arguments(arg "" "" "FILES;LINK" ${ARGN})
  set(out ${PROJECT_BINARY_DIR}/generated)
  file(MAKE_DIRECTORY ${out})
  file(GLOB public kith/v1/*.proto)
  foreach(file ${arg_FILES})
    string(REGEX REPLACE "\\.proto$" ".pb" stem ${out}/${file})
    add_custom_command(
      OUTPUT ${stem}.cc ${stem}.h
      COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR} --cpp_out ${out}
              ${CMAKE_CURRENT_SOURCE_DIR}/${file}
      DEPENDS ${file} ${public})
    list(APPEND sources ${stem}.cc)
  endforeach()
  add_library(kith_${name} STATIC ${sources})
  set_target_properties(kith_${name} PROPERTIES UNITY_BUILD OFF)  # Their private names clash.
  target_include_directories(kith_${name} SYSTEM PUBLIC ${out})
  target_link_libraries(kith_${name} PUBLIC protobuf::libprotobuf ${arg_LINK})
endfunction()

file(GLOB public RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS kith/v1/*.proto)
kith_proto(proto FILES ${public})

# The table of calls, from the methods' options.
file(GLOB generator ${PROJECT_SOURCE_DIR}/tools/calls/*.py)
set(table kith/v1/call_list.h calls/table.h calls/handlers.h)
list(TRANSFORM table PREPEND ${PROJECT_BINARY_DIR}/generated/)
add_custom_command(OUTPUT ${table}
  COMMAND ${KITH_PYTHON} -B ${PROJECT_SOURCE_DIR}/tools/calls/generate.py cpp
          ${PROJECT_BINARY_DIR}/generated
  DEPENDS ${public} ${generator})
target_sources(kith_proto PRIVATE ${table})

kith_proto(internal_proto LINK kith_proto FILES
  kith/internal/directory.proto kith/internal/messages.proto kith/internal/stored.proto
  kith/internal/backup.proto kith/internal/console.proto)
kith_proto(etcd_proto FILES kith/internal/etcd.proto)

# The health check is the one service with generated code, since gRPC's threads serve it.
kith_proto(health_proto LINK gRPC::grpc++ FILES kith/internal/health.proto)
set(health ${PROJECT_BINARY_DIR}/generated/kith/internal/health.grpc.pb)
add_custom_command(
  OUTPUT ${health}.cc ${health}.h
  COMMAND protobuf::protoc -I ${CMAKE_CURRENT_SOURCE_DIR}
          --plugin=protoc-gen-grpc=$<TARGET_FILE:gRPC::grpc_cpp_plugin>
          --grpc_out ${PROJECT_BINARY_DIR}/generated
          ${CMAKE_CURRENT_SOURCE_DIR}/kith/internal/health.proto
  DEPENDS kith/internal/health.proto)
target_sources(kith_health_proto PRIVATE ${health}.cc)
