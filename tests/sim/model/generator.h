#pragma once

#include <string>
#include <vector>

#include "base/random.h"
#include "sim/model/model.h"

namespace kith::sim {

// Makes well-formed calls of every kind in graph.proto. Most name things that the model has; some
// name things that it lacks. Times are few, so that rows tie.
class Generator {
 public:
  // The types that the calls use besides those built in.
  static v1::Schema ExtraTypes();

  Generator(Random& random, const Model& model) : random_(random), model_(model) {}

  v1::Request Next();
  const std::string& AnyUser();

 private:
  using Fields = google::protobuf::Map<std::string, std::string>;
  using Names = google::protobuf::RepeatedPtrField<std::string>;

  void NextWrite(v1::Request& request);
  void NextRead(v1::Request& request);
  void NextQuery(v1::Request& request);

  int64_t AnyTime();
  v1::TimeRange AnyRange();
  v1::ObjectId AnyObject(const std::string& user);
  Fields AnyFields();
  Names AnyFieldNames();
  Names AnyAudience();
  Names AnyLinkTypes(double chance);
  v1::Expand AnyExpand(bool has_viewer);
  v1::Condition AnyCondition();
  v1::Ranking AnyRanking();
  // Gives a read a viewer, expansions and conditions, or some of those.
  template <typename Request>
  void Look(Request& request);
  // In a batch, `owner` is its user; otherwise it is empty.
  v1::Association AnyLink(const std::string& owner, double existing);
  std::string AnyType(const v1::Association& link);
  template <typename Request>
  void Address(Request& request, const v1::Association& link);
  template <typename Request>
  void Page(Request& request);
  template <typename Request>
  void Aim(Request& request, const std::string& user);
  // For a v1::Request, or a write of a batch.
  template <typename Write>
  void FillWrite(Write& write, const std::string& owner);

  Random& random_;
  const Model& model_;
};

}  // namespace kith::sim
