# What `cmake --install` installs, and the two Debian packages that tools/deb.sh makes of it.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

install(TARGETS kithd kith kith-bench COMPONENT server)
install(FILES kithd@.service DESTINATION lib/systemd/system COMPONENT server)
install(DIRECTORY examples DESTINATION ${CMAKE_INSTALL_DATADIR}/kith COMPONENT server)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/proto/kith/v1
  DESTINATION ${CMAKE_INSTALL_DATADIR}/kith/proto/kith COMPONENT server)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC COMPONENT server)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC COMPONENT server)

# The client and what it uses, as one library.
set(parts client calls grpc runtime base proto)
list(TRANSFORM parts REPLACE ".+" "$<TARGET_OBJECTS:kith_\\0>")
add_library(kith_whole_client STATIC ${parts})
set_target_properties(kith_whole_client PROPERTIES OUTPUT_NAME kith LINKER_LANGUAGE CXX)
add_dependencies(kith kith_whole_client)  # So that tools/build.sh leaves all that is installed.
install(TARGETS kith_whole_client COMPONENT client)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/kith TYPE INCLUDE COMPONENT client)
install(DIRECTORY ${PROJECT_BINARY_DIR}/generated/kith/v1
  DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/kith COMPONENT client FILES_MATCHING PATTERN *.h)

set(config_directory ${CMAKE_INSTALL_LIBDIR}/cmake/kith)
configure_package_config_file(kithConfig.cmake.in kithConfig.cmake
  INSTALL_DESTINATION ${config_directory} PATH_VARS CMAKE_INSTALL_INCLUDEDIR CMAKE_INSTALL_LIBDIR)
write_basic_package_version_file(kithConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/kithConfig.cmake
  ${CMAKE_CURRENT_BINARY_DIR}/kithConfigVersion.cmake
  DESTINATION ${config_directory} COMPONENT client)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Kith project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Sharded store for social graphs")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

set(CPACK_DEBIAN_SERVER_PACKAGE_NAME kith)
set(CPACK_DEBIAN_SERVER_PACKAGE_SECTION database)
set(CPACK_DEBIAN_SERVER_DESCRIPTION "The server kithd, the command kith, and kith-bench.")
set(CPACK_DEBIAN_SERVER_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_SERVER_PACKAGE_DEPENDS adduser)
set(CPACK_DEBIAN_SERVER_PACKAGE_RECOMMENDS "etcd-server, tzdata")
set(CPACK_DEBIAN_SERVER_PACKAGE_SUGGESTS "postgresql-15, redis-server, prometheus")
set(CPACK_DEBIAN_SERVER_PACKAGE_CONTROL_EXTRA
  ${CMAKE_CURRENT_SOURCE_DIR}/postinst ${CMAKE_CURRENT_SOURCE_DIR}/prerm)

set(CPACK_DEBIAN_CLIENT_PACKAGE_NAME libkith-dev)
set(CPACK_DEBIAN_CLIENT_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_CLIENT_DESCRIPTION "The C++ client, for CMake's find_package(kith).")
string(JOIN ", " CPACK_DEBIAN_CLIENT_PACKAGE_DEPENDS libgrpc++-dev libprotobuf-dev libabsl-dev
  protobuf-compiler-grpc libspdlog-dev libfmt-dev libxxhash-dev libssl-dev zlib1g-dev pkg-config)
include(CPack)
