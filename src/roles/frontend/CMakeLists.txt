# It checks every call, so it links the Check functions of all features.
kith_library(frontend kith_verify kith_graph kith_dataset_serving kith_manager)
