kith_test(network kith_client kith_grpc_host)
