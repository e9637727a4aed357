apiVersion: v2
name: fourmap
description: 4map6 provider edge routers, and the RPKI validator that authorises their rules
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.25.0-0"
