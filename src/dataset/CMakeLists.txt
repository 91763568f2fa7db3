kith_library(dataset kith_api)
target_link_libraries(kith_dataset PRIVATE PkgConfig::libzstd)
# Apart, so that a server links none of it.
add_subdirectory(build)
