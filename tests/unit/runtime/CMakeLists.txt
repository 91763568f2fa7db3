kith_test(runtime kith_runtime kith_net)
