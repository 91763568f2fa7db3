# Shows that the simulator can fail: each test links it with a faulty line or two, and must see a
# seed fail. The faulty objects come first, so the linker never takes the sound ones from a library.
#
# plant_bug(NAME FILE SOUND FAULTY [FILE SOUND FAULTY]...)
function(plant_bug name)
  add_executable(${name})
  math(EXPR last "${ARGC} - 1")
  foreach(i RANGE 1 ${last} 3)
    math(EXPR sound "${i} + 1")
    math(EXPR faulty "${i} + 2")
    set(source ${PROJECT_SOURCE_DIR}/src/${ARGV${i}})
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
    get_filename_component(folder ${source} DIRECTORY)
    if(NOT EXISTS ${folder}/CMakeLists.txt)  # A feature's folder is part of its parent's library.
      get_filename_component(folder ${folder} DIRECTORY)
    endif()
    set_source_files_properties(${source} DIRECTORY ${folder}
      PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
    file(READ ${source} text)
    string(FIND "${text}" "${ARGV${sound}}" found)
    if(found EQUAL -1)
      message(FATAL_ERROR "The planted bug ${name} no longer fits src/${ARGV${i}}")
    endif()
    string(REPLACE "${ARGV${sound}}" "${ARGV${faulty}}" text "${text}")
    file(GENERATE OUTPUT ${name}_${i}.cc CONTENT "${text}")
    target_sources(${name} PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/${name}_${i}.cc)
  endforeach()
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests
    UNITY_BUILD OFF)
  target_compile_options(${name} PRIVATE -O0 -g0 -w)
  target_link_libraries(${name} PRIVATE kith_sim_main)
  add_test(NAME PlantedBug.${name} COMMAND ${name} 4000 1 1)
  set_tests_properties(PlantedBug.${name} PROPERTIES PASS_REGULAR_EXPRESSION "seed [0-9]+ fails")
endfunction()

plant_bug(acknowledges_before_the_guards replication/core/mastery.cc
  "follower.acknowledged() >= step.serial()" "follower.sent() >= step.serial()")
plant_bug(follows_any_term replication/core/following.cc
  "entry->term() > update.term() || " "")
plant_bug(guard_answers_before_its_sync replication/host/follow.cc
  "context.disk.WhenDurable(" "context.executor.Post(")
plant_bug(trusts_a_disk_that_went_back
  replication/core/mastery.cc "!theirs.is_spoilt() && theirs > standing_.last" "false"
  net/witness.cc "return mark.boot() < (runs.empty() ? now : runs[0]).boot()" "return true")
plant_bug(ignores_a_damaged_log roles/shard/shard.cc
  "!loss.ok() && !identity_.has_setback()" "false")
plant_bug(admits_a_twin roles/manager/membership.cc
  "shard->address() == given.address()" "true")
plant_bug(trusts_a_log_that_went_back cluster/log_mark.cc
  "return std::max(mark.position(), mark.highest()) <= position && !Contradicts(cluster, mark)"
  "return true")
plant_bug(revives_deleted_users cluster/rebuild.cc
  "WasDeleted(user) || " "user.latest.erased() || ")
plant_bug(scrub_trusts_the_master replication/core/ballot.cc
  "2 * votes_for(vote.second) > HoldersOf(entry).size()" "vote.first == entry.master()")
plant_bug(salvages_the_first_copy roles/manager/salvage.cc
  "(casualty.best && rank <= casualty.best_rank)" "casualty.best")
plant_bug(waits_for_a_hung_disk roles/shard/disk_watch.cc
  "ticks_in_sync_ == kTicksUntilHung" "false")
plant_bug(ignores_a_cut roles/manager/cuts.cc
  "if (counts.empty())" "if (true)")
plant_bug(takes_old_deliveries graph/deliveries.cc
  "if (!seen) return" "if (!seen || !additions_present) return")
plant_bug(takes_another_write_for_a_repeat graph/outcomes.cc
  "return row.fingerprint() == fingerprint;" "return fingerprint != 0;")
plant_bug(takes_another_new_user_for_a_repeat graph/add_user.cc
  "to_leader.set_request_fingerprint(FingerprintOf(front.request()));" "")
plant_bug(shows_a_newcomer_old_audiences graph/showing/stored_object.cc
  "audience_floor == 0 ||" "true ||")
plant_bug(forgets_its_journal replication/host/copy_loader.cc
  "record <= owner->folded_through" "true")
plant_bug(takes_a_light_copy_for_whole replication/core/following.cc
  "standing->is_light == light && " "")
plant_bug(catches_up_from_another_history replication/host/journal.cc
  "if (reached.For(light) != base)" "if (false)")
plant_bug(caches_what_a_missed_read_found graph/layout/slot_cache.cc
  "if (has_read_missed())" "if (false)")
plant_bug(rests_through_a_new_session replication/host/primary.cc
  "latest_sessions_[peer] = ++era_;" "")
plant_bug(takes_old_deliveries_after_a_sweep graph/sweeper.cc
  "if (kept_deliveries_out) transaction" "if (kept_deliveries_out && false) transaction")
plant_bug(keeps_a_cached_count graph/layout/digests.cc
  "cached.type == list.type) cached.count = count;" "cached.type == list.type) (void)count;")
plant_bug(keeps_a_viewers_old_edges graph/layout/digests.cc
  "item.kind == CachedKind::kEnds && item.tag == type" "false")
plant_bug(promises_a_name_twice graph/labels/reservations.cc
  "if (HasOther(transaction, HalfAtReceiver(delivery, change)))" "if (false)")
plant_bug(delivers_a_repeat graph/deliveries.cc
  "if (is_repeat) return" "if (false) return")
plant_bug(lets_a_proposal_past_a_block graph/deliveries.cc
  "if (!added.ok()) pair.Remove(type);" "if (!added.ok()) pair.Add(type, {}, true).IgnoreError();"
  graph/associations/pair_editor.cc
  "FindExcluder(transaction_, OwnHalf(type))" "(if_missing || value.time == 0 ? nullptr : FindExcluder(transaction_, OwnHalf(type)))")
plant_bug(reads_what_has_expired graph/layout/veils.cc
  "if (!now_) return nullptr;" "return nullptr;")
