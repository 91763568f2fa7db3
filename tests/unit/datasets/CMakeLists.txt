kith_test(dataset kith_dataset_build)
