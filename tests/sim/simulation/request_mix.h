#pragma once

#include <deque>
#include <map>
#include <string>
#include <vector>

#include "sim/simulation/families.h"
#include "sim/simulation/history.h"

namespace kith::sim {

// Chooses what a simulation's applications ask. Each seed has its own rates.
class RequestMix {
 public:
  // `history` names the users.
  RequestMix(Random& random, const History& history);

  // A write may come with a request id, which is now and then that of a different write.
  v1::Request Next();
  // Told of each call that is acknowledged, so that later ones can build on it.
  void Learn(const Call& call);

  const std::string& AnyUser();
  // A time for a post or an association, which no other has.
  int64_t NewTime() { return ++last_number_; }
  // How many of kFamilies the schema surely has.
  size_t families() const { return families_; }
  // Whether some posts may refer to users that their readers have no copies of.
  bool has_reposts() const { return repost_rate_ > 0; }
  bool NamesMortal(const v1::Request& request) const;

 private:
  v1::Request Choose();
  const Family& AnyFamily();
  v1::Request ProfileRequest(const std::string& user);
  v1::Request BatchRequest(const std::string& user);
  v1::Request PostRequest(const std::string& user);
  v1::Request LinkRequest(const std::string& user, const std::string& other);
  v1::Request LinkQuery(const std::string& user, const std::string& other);
  // A read by one resident that knows who is looking.
  v1::Request ViewRequest(const std::string& viewer, const std::string& other);
  v1::Request MortalRequest();
  v1::Request SchemaRequest();

  Random& random_;
  const History& history_;
  // The relative rates of calls on profiles, posts, associations and mortals.
  std::array<uint64_t, 4> rates_{};
  const double schema_rate_;
  const double repost_rate_;
  size_t families_ = 1;
  std::map<std::string, uint64_t> versions_;
  std::map<std::string, std::vector<uint64_t>> items_;
  // For each user, that of its last write which may be reused.
  std::map<std::string, std::string> request_ids_;
  // Calls that are worth making soon after others, such as a new mortal's feed.
  std::deque<v1::Request> follow_ups_;
  int64_t last_number_ = 0;
};

// The feed of one family's posts, by its association types.
v1::Request FeedOf(const std::string& user, const Family& family, uint32_t limit, bool critical);
v1::Request ListPostsOf(const std::string& user, const Family& family, uint32_t limit,
                        bool critical);
v1::Request ScanOf(const std::string& user, bool critical);

// More than any list of a simulation has.
inline constexpr uint32_t kWholeList = 1000;

}  // namespace kith::sim
