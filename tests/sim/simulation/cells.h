// A history, sorted into small pieces of data that are checked apart from each other.
#pragma once

#include <map>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "sim/simulation/families.h"
#include "sim/simulation/history.h"

namespace kith::sim {

struct Cell {
  std::vector<Operation> operations;
  std::vector<const Call*> calls;
  std::array<Register, 3> registers;

  void Add(const Call& call, std::function<bool(State&)> step) {
    operations.push_back({call.span, std::move(step)});
    calls.push_back(&call);
  }
};

// The places in a resident's profile. kVersion counts the changes: it is one less than the version.
enum ProfileRegister { kVersion, kCounter };

struct ProfileCell : Cell {
  struct Write {
    Span span;
    int changes = 0;
    uint64_t version = 0;  // 0 unless it was acknowledged.
  };

  std::vector<Write> writes;
  // Of a mortal: its AddUser and DeleteUser calls.
  std::vector<const Call*> births;
  std::vector<const Call*> deaths;
};

struct PostCell : Cell {
  const v1::AddObjectRequest* request = nullptr;
  Span span;
  // 0 unless the post was acknowledged.
  uint64_t item = 0;
  // The time of the other post of its batch, or 0.
  int64_t partner = 0;
};

// One author's posts of one family, by time.
using Posts = std::map<int64_t, PostCell>;

class Cells {
 public:
  explicit Cells(const History& history) : history_(history) {}

  const History& history() const { return history_; }
  bool IsResident(const std::string& user) const;

  ProfileCell& ProfileOf(const std::string& user) { return profiles_[user]; }
  Posts& PostsOf(const std::string& author, size_t family) { return posts_[{author, family}]; }
  // The halves of one resident towards another, by LinkRegister. Each holds its time, or 0.
  Cell& Halves(const std::string& from, const std::string& to, size_t family) {
    return links_[{from, to, family}];
  }

  // The first call that is found at fault makes the verdict.
  void Require(bool kept, const Call& call, std::string_view fault);
  void AllowError(const Call& call, StatusCode code = StatusCode::kOk);

  // Searches for an order of each cell's operations, and gives the verdict.
  Status Finish();

 private:
  void Linearize(const Cell& cell, const std::string& name);

  const History& history_;
  Status verdict_;
  std::map<std::string, ProfileCell> profiles_;
  std::map<std::tuple<std::string, std::string, size_t>, Cell> links_;
  std::map<std::pair<std::string, size_t>, Posts> posts_;
};

// A field that holds a decimal number; 0 if it is absent.
int64_t NumberIn(const google::protobuf::Map<std::string, std::string>& fields, const char* name);

// Enters every write, and every call that shows whether a mortal exists.
void EnterWrites(Cells& cells);
// After that: enters the critical reads, and checks the others against the writes.
void EnterReads(Cells& cells);

}  // namespace kith::sim
