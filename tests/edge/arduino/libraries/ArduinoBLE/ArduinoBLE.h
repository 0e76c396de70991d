// A stand-in for ArduinoBLE with one strap or oximeter. A line of input is a packet in hex, or "gone".
#pragma once
#include <Arduino.h>
#include <string.h>

enum BLECharacteristicEvent { BLEUpdated };
struct BLEDevice;
struct BLECharacteristic;
typedef void (*BLECharacteristicEventHandler)(BLEDevice, BLECharacteristic);

static struct {
  bool scanning, subscribed, oximeter;
  BLECharacteristicEventHandler handler;
  uint8_t packet[100];
  int length;
  bool offers(const char *uuid) { return (oximeter = !strcmp(uuid, "1822")) || !strcmp(uuid, "180d"); }
  bool in_range() { return strcmp(input_line, "gone"); }
} radio;

struct BLECharacteristic {
  bool known;
  void setEventHandler(int, BLECharacteristicEventHandler handler) { radio.handler = handler; }
  bool subscribe() { return radio.subscribed = known; }
  const uint8_t *value() const { return radio.packet; }
  int valueLength() const { return radio.length; }
};

struct BLEDevice {
  bool found;
  operator bool() const { return found; }
  bool connect() { return !radio.scanning; }
  bool disconnect() { return !(radio.subscribed = false); }
  bool discoverService(const char *uuid) { return radio.offers(uuid); }
  BLECharacteristic characteristic(const char *uuid) const {
    return {!strcmp(uuid, radio.oximeter ? "2a5f" : "2a37")};
  }
  bool connected() const {
    const unsigned long before = input_lines;
    pass_time();
    if (input_lines != before && radio.in_range() && radio.subscribed) {
      radio.length = strlen(input_line) / 2;
      for (int i = 0; i < radio.length; i++) sscanf(input_line + 2 * i, "%2hhx", radio.packet + i);
      radio.handler(*this, {true});
    }
    return radio.in_range();
  }
};

static struct {
  int begin() { return 1; }
  int scanForUuid(const char *uuid) { return radio.scanning = radio.offers(uuid); }
  void stopScan() { radio.scanning = false; }
  BLEDevice available() { return {radio.scanning && radio.in_range()}; }
} BLE;
