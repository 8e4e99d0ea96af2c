apiVersion: v2
name: cleat
description: A highly available lock service with fencing tokens
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
