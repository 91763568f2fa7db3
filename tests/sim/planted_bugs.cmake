# Shows that the simulator can fail: each test links it with one faulty line, and must see a seed
# fail. The faulty object comes first, so the linker never takes the sound one from its library.
function(plant_bug name file sound faulty)
  set(source ${PROJECT_SOURCE_DIR}/src/${file})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
  get_filename_component(folder ${source} DIRECTORY)
  set_source_files_properties(${source} DIRECTORY ${folder} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  file(READ ${source} text)
  string(FIND "${text}" "${sound}" found)
  if(found EQUAL -1)
    message(FATAL_ERROR "The planted bug ${name} no longer fits src/${file}")
  endif()
  string(REPLACE "${sound}" "${faulty}" text "${text}")
  file(GENERATE OUTPUT ${name}.cc CONTENT "${text}")
  add_executable(${name} ${CMAKE_CURRENT_BINARY_DIR}/${name}.cc)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  target_compile_options(${name} PRIVATE -O1 -g0)
  target_link_libraries(${name} PRIVATE kith_sim_main)
  add_test(NAME PlantedBug.${name} COMMAND ${name} 2000 1 1)
  set_tests_properties(PlantedBug.${name} PROPERTIES PASS_REGULAR_EXPRESSION "seed [0-9]+ fails")
endfunction()

plant_bug(acknowledges_before_the_guards replication/primary.cc
  "follower.acknowledged >= serial" "follower.sent >= serial")
plant_bug(follows_any_term replication/follow.cc
  "copy->entry.term() == update.term() && " "")
plant_bug(guard_answers_before_its_sync replication/follow.cc
  "context.disk.WhenDurable(" "context.executor.Post(")
plant_bug(takes_old_deliveries shard/association_writes.cc
  "if (seen) {" "if (seen && additions_present && !removes) {")
plant_bug(takes_another_write_for_a_repeat shard/outcomes.cc
  "return row.fingerprint() == fingerprint;" "return fingerprint != 0;")
plant_bug(takes_another_new_user_for_a_repeat frontend/front_end.cc
  "call.set_request_fingerprint(FingerprintOf(operation->request));" "")
plant_bug(shows_a_newcomer_old_audiences shard/feed_merge.cc
  "read_.audience_floor() == 0 ||" "true ||")
plant_bug(takes_old_deliveries_after_a_sweep shard/sweeper.cc
  "if (kept_deliveries_out) transaction" "if (kept_deliveries_out && false) transaction")
