// The *town* is a second application, which some runs have beside the first. Its users are its own.
// It makes the writes that reach across users: names, blocks, batches, deliveries, and what
// expires.
#pragma once

#include <array>
#include <deque>
#include <string>

#include "sim/simulation/history.h"

namespace kith::sim {

inline constexpr std::array<const char*, 3> kCitizens = {"c0", "c1", "c2"};
// They come and go. The lower id orders an association, so there is one on either side.
inline constexpr std::array<const char*, 2> kGuests = {"a-guest", "z-guest"};
inline constexpr std::array<const char*, 3> kTownNames = {"handle/x", "handle/y", "post/1"};
inline constexpr char kTownTag[] = "hashtag/t";
inline constexpr uint32_t kKeptTicks = 2;

v1::Request TownSchema();

// Chooses the town's requests. Each note, story and poke has a time of its own.
class TownMix {
 public:
  explicit TownMix(Cluster& cluster) : cluster_(cluster), random_(cluster.scheduler().random()) {}

  v1::Request Next();
  // Given each call that succeeds.
  void Learn(const Call& call);

 private:
  v1::Request NameRequest(const std::string& user);
  v1::Request GuestRequest();
  v1::Request EdgeRequest(const std::string& user, const std::string& other);
  v1::Request NoteRequest(const std::string& user, const std::string& other);
  v1::Request ExpiryRequest(const std::string& user, const std::string& other);
  // Adds the delivery of a note to the batch.
  v1::AddObjectRequest& AddNote(v1::WriteBatchRequest& batch, const std::string& receiver);

  Cluster& cluster_;
  Random& random_;
  int64_t last_number_ = 0;
  std::vector<v1::ObjectId> posts_;
  std::vector<v1::ObjectId> notes_;
};

// An error that names the first of the town's calls to break a promise.
Status CheckTown(const Cluster& cluster, const std::deque<Call>& calls);

// Once all has settled: each name has exactly the owner that holds it, or can be taken, and so on.
Status InspectTown(Cluster& cluster);

}  // namespace kith::sim
