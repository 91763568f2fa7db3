# Apart from kith_ops, because a backup includes datasets, whose transfer is built on kith_ops.
kith_library(backup kith_base kith_proto kith_internal_proto kith_calls kith_placement kith_ops
  kith_dataset_format kith_dataset_build kith_dataset_transfer)
target_link_libraries(kith_backup PRIVATE PkgConfig::libzstd)
target_compile_options(kith_backup PRIVATE -O1)  # As for kith_ops.
